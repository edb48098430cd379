name: Odoo
sources:
  - github.com/odoo/odoo, the models purchase.order.line and product.supplierinfo
  - github.com/OCA/purchase-workflow
  - public programs that write Odoo's import files, for the prefix Order Lines/
  - Odoo's import samples o2m_purchase_order_lines.csv and product_purchase.xls
recognised_by: [Order Lines/Product, Order Lines/Quantity, Order Lines/Unit Price, Order Lines/Description,
  Order Lines/Subtotal, Order Reference, Order Deadline, Expected Arrival, Purchase Representative, Billing Status,
  Source Document, Untaxed Amount, Vendor Product Code, Vendor Product Name, Product Template, Product Variant,
  Vendors/Vendor, Vendors/Price, order_line/product_id, order_line/product_id/id, order_line/product_qty,
  order_line/price_unit, partner_id, partner_id/id, product_tmpl_id, product_tmpl_id/id, product_qty, price_subtotal,
  date_planned, date_approve]
columns:
  supplier: [Vendor, Partner, Vendors/Vendor, Vendor/Name, Vendor/Display Name, Order Reference/Vendor, partner_id,
    partner_id/name, partner_id/id, seller_ids/partner_id, Vendor/External ID]
  item: [Order Lines/Product, Order Lines/Product/Internal Reference, Order Lines/Product/Name,
    Order Lines/Product/Display Name, order_line/product_id, order_line/product_id/default_code,
    order_line/product_id/id, Product, Product Template, product_tmpl_id, product_tmpl_id/id, product_id, product_id/id,
    Product Variant, Product/Internal Reference, Internal Reference, default_code, Name]
  description: [Order Lines/Description, order_line/name, Description]
  category: [Product Category, Order Lines/Product/Product Category, categ_id]
  document: [Order Reference, order_id, order_id/id]
  line: [ID, External ID, Order Lines/ID, Order Lines/External ID, order_line/id, Sequence]
  quantity: [Quantity]
  received_quantity: [Order Lines/Received Qty, order_line/qty_received, Received Qty, Quantity Done, qty_done]
  ordered_quantity: [Order Lines/Quantity, order_line/product_qty, product_qty, Qty Ordered, Demand]
  unit_price: [Order Lines/Unit Price, order_line/price_unit, Unit Price, Price, Vendors/Price, seller_ids/price]
  other_price: [Unit Price (Discounted), Discounted Price, Cost, standard_price, Sales Price, list_price, Average Cost]
  amount: [Order Lines/Subtotal, order_line/price_subtotal, Subtotal, price_subtotal, Untaxed Total]
  document_total: [Untaxed Amount, Total, amount_total]
  currency: [Currency, currency_id, currency_id/id, Order Lines/Currency, Vendors/Currency]
  delivery_date: [Arrival, Effective Date, Date of Transfer, date_done]
  due_date: [Order Lines/Expected Arrival, Order Lines/Scheduled Date, Order Lines/Delivery Date,
    order_line/date_planned, Expected Arrival, Scheduled Date, date_planned]
  unclear_date: [Receipt Date]
  order_date: [Confirmation Date, date_approve, Order Date, Order Deadline]
  status: [Status, state, Order Lines/Status, Receipt Status]
  active_flag: [Active]
  discount_percent: [Order Lines/Discount (%), order_line/discount, Discount (%)]
  unit: [Order Lines/Unit of Measure, Order Lines/Unit, order_line/product_uom, order_line/product_uom_id,
    Unit of Measure, Unit, product_uom, product_uom_id, uom_id, Order Lines/Product Unit of Measure]
  tier_quantity: [min_qty, Minimal Quantity, Vendors/Quantity, seller_ids/min_qty, Vendors/Minimal Quantity]
  days: [Delivery Lead Time, Lead Time, delay, Vendors/Delivery Lead Time, seller_ids/delay]
  valid_to: [End Date, Vendors/End Date]
  other: [Vendor Reference, partner_ref, Vendor Product Code, Vendor Product Name, product_code, Order Lines/Total,
    order_line/price_total, price_total, price_tax, amount_tax, Taxes, Order Lines/Taxes, Order Lines/Billed Qty,
    Billed Qty, qty_invoiced, To Invoice Quantity, qty_to_invoice, Total Quantity, Packaging Quantity, Billing Status,
    invoice_status, Source Document, Purchase Representative, Currency Rate, Vendors/Vendor Product Name,
    Vendors/Vendor Product Code, Vendors/Start Date]
keys:
  site: [Deliver To, picking_type_id, Warehouse, Destination Location, location_dest_id]
values:
  received: [Fully Received, full]
  live: [Purchase Order, purchase, Locked, done]
  open: [Not Received, pending, Waiting, Ready, assigned]
  partial: [Partially Received, partial]
  void: [RFQ, RFQ Sent, To Approve, draft, sent, Cancelled, cancel]
