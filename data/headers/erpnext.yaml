name: ERPNext
sources:
  - github.com/frappe/erpnext, Purchase Receipt Item and the report Purchase Order Analysis
  - github.com/sg6676957-lab/erpnext-develop, a copy of ERPNext's buying doctypes and reports
  - public programs that write ERPNext's import files, for the suffix (Items)
  - github.com/HosamZewain/ihome-system, an export of purchase invoices
recognised_by: [Item Code (Items), Item Name (Items), ID (Items), Rate (Items), Amount (Items), Quantity (Items),
  Accepted Quantity (Items), Received Quantity (Items), UOM (Items), Rate (Company Currency) (Items),
  Rate (Company Currency), Amount (Company Currency), Price List Rate, Stock UOM, Required By, Qty to Bill,
  Received Qty Amount, Billed Amount, Supplier Quotation, Valid Till, Payable Account, docstatus, naming_series,
  base_rate, base_amount, parenttype, Item (Items), Accepted Qty (Items)]
columns:
  supplier: [Supplier, Supplier Name]
  item: [Item Code (Items), Item Code, Item, Item (Items)]
  description: [Item Name (Items), Item Name, Description (Items), Description]
  category: [Item Group (Items), Item Group]
  document: [ID, Purchase Receipt, Purchase Order, Purchase Order (Items), Supplier Quotation, Invoice, parent,
    Purchase Receipt (Items)]
  line: [ID (Items), idx, Sr, Purchase Order Item (Items), Purchase Order Item]
  quantity: [Quantity (Items), Quantity, Qty, Accepted Quantity (Items), Accepted Quantity, Stock Qty,
    Accepted Qty (Items)]
  received_quantity: [Received Quantity (Items), Received Quantity, Received Qty (Items), Received Qty]
  rejected: [Rejected Quantity (Items), Rejected Quantity, rejected_qty]
  unit_price: [Net Rate (Items), Net Rate, Rate (Items), Rate]
  other_price: [Price List Rate (Items), Price List Rate, Price List Rate (Company Currency) (Items),
    base_price_list_rate, Last Purchase Rate (Items), Last Purchase Rate, Valuation Rate (Items), Valuation Rate,
    Rate of Stock UOM (Items), stock_uom_rate, Price per Unit (Stock UOM), Rate With Margin (Items),
    Blanket Order Rate (Items)]
  amount: [Net Amount (Items), Net Amount, Amount (Items), Amount]
  local_amount: [Net Amount (Company Currency) (Items), base_net_amount, Amount (Company Currency) (Items),
    Amount (Company Currency), base_amount]
  local_price: [Net Rate (Company Currency) (Items), base_net_rate, Rate (Company Currency) (Items),
    Rate (Company Currency), base_rate]
  document_total: [Net Total, Total, Grand Total, Rounded Total, Net Total (Company Currency), Total (Company Currency),
    Grand Total (Company Currency), Rounded Total (Company Currency), base_net_total, base_total, base_grand_total,
    Payment Amount (Payment Schedule)]
  currency: [Currency]
  delivery_date: [Posting Date, Actual Delivery Date]
  due_date: [Expected Delivery Date (Items), Expected Delivery Date, Required By (Items), Required By, schedule_date]
  unclear_date: [Date]
  order_date: [Transaction Date, Purchase Order Date]
  status: [Status, docstatus]
  return_flag: [Is Return]
  discount_percent: [Discount on Price List Rate (%) (Items), Discount on Price List Rate (%), discount_percentage,
    Additional Discount Percentage]
  discount_amount: [Discount Amount (Items), Discount Amount, Additional Discount Amount]
  unit: [UOM (Items), UOM, Stock UOM (Items), Stock UOM]
  unit_factor: [Conversion Factor (Items), UOM Conversion Factor (Items), Conversion Factor, UOM Conversion Factor]
  min_order: [Minimum Order Qty, min_order_qty]
  pack_size: [Packing Unit]
  days: [Lead Time in days, Lead Time (Days), Supplier Lead Time (days) (Items)]
  valid_to: [Valid Till, Valid Up To, valid_upto]
  other: [Supplier Part Number (Items), Supplier Part Number, supplier_part_no, Supplier Delivery Note, Supplier Group,
    Series, Total Quantity, total_qty, Pending Qty, Billed Qty, Qty to Bill, Returned Qty (Items), Returned Qty,
    Qty in Stock UOM (Items), Accepted Qty in Stock UOM (Items), Billed Amount, Billed Amt, Billed Amt (Items),
    Pending Amount, Received Qty Amount, Total Taxes and Charges, Tax Rate (Purchase Taxes and Charges),
    Amount (Purchase Taxes and Charges), Total (Purchase Taxes and Charges), Description (Purchase Taxes and Charges),
    Type (Purchase Taxes and Charges), Exchange Rate, conversion_rate, Price List, Price List Currency,
    Price List Exchange Rate, per_received, per_billed, Posting Time, Title, Credit To, Due Date]
keys:
  site: [Warehouse, Accepted Warehouse, Warehouse (Items), Accepted Warehouse (Items), Target Warehouse, set_warehouse]
values:
  received: [Completed, To Bill, Partly Billed, Delivered, Return Issued]
  live: [Submitted, "1"]
  open: [To Receive and Bill, To Receive, On Hold]
  void: [Draft, Cancelled, Stopped, Expired, "0", "2"]
