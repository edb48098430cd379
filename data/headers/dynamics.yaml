name: Microsoft Dynamics
sources:
  - github.com/StefanMaron/MSDyn365BC.Code.History, the table Purch. Rcpt. Line
  - github.com/MicrosoftDocs/dynamics365smb-docs
  - Microsoft's dual-write mapping reference, the purchase order line entity
  - github.com/microsoft/ALAppExtensions, test data of purchase headers and lines
recognised_by: [Buy-from Vendor No., Buy-from Vendor Name, Pay-to Vendor No., Direct Unit Cost,
  Direct Unit Cost Excl. VAT, Direct Unit Cost Excl. Tax, Line Amount Excl. VAT, Line Amount Excl. Tax, Unit Cost (LCY),
  Unit of Measure Code, Qty. per Unit of Measure, Qty. to Receive, Qty. Rcd. Not Invoiced, Promised Receipt Date,
  Requested Receipt Date, Planned Receipt Date, Gen. Prod. Posting Group, Cost Amount (Actual), Invoiced Quantity,
  Lead Time Calculation, OrderVendorAccountNumber, OrderedPurchaseQuantity, PurchasePriceQuantity, PurchaseUnitSymbol,
  PurchaseOrderLineStatus, ReceivingSiteId, ReceivingWarehouseId, dataAreaId, PurchId, PurchQty, PurchPrice,
  Vendor account, Deliver remainder, Procurement category]
columns:
  supplier: [Buy-from Vendor No., Buy-from Vendor Name, Vendor No., Vendor Name, OrderVendorAccountNumber,
    VendorAccountNumber, Vendor account, VendAccount, OrderAccount, PurchName, Source No., Assign-to No.]
  item: [Item No., ItemNumber, Item number, ItemId, ProductNumber, Product No., No.]
  description: [Description, LineDescription, Product name]
  category: [Item Category Code, ProcurementProductCategoryName, Procurement category]
  document: [Document No., Order No., PurchaseOrderNumber, Purchase order, PurchId, ProductReceiptNumber,
    Product receipt]
  line: [Line No., LineNumber, Line number, Order Line No., Entry No., RecId]
  quantity: [Quantity]
  received_quantity: [Quantity Received, ReceivedPurchaseQuantity, Received]
  ordered_quantity: [OrderedPurchaseQuantity, PurchQty, Ordered]
  unit_price: [Direct Unit Cost, Direct Unit Cost Excl. VAT, Direct Unit Cost Excl. Tax, PurchasePrice, PurchPrice,
    Unit price]
  other_price: [Direct Unit Cost Incl. VAT, Unit Cost, Unit Price (LCY), Last Direct Cost, Standard Cost]
  price_unit: [PurchasePriceQuantity, PriceUnit]
  amount: [Line Amount, Line Amount Excl. VAT, Line Amount Excl. Tax, LineAmount, Net amount, Amount]
  local_amount: [Purchase Amount (Actual), Cost Amount (Actual), Amount (LCY), LineAmountMST]
  local_price: [Unit Cost (LCY)]
  currency: [Currency Code, CurrencyCode, Currency]
  delivery_date: [Posting Date, ProductReceiptDate, Product receipt date]
  due_date: [Promised Receipt Date, ConfirmedDeliveryDate, Confirmed delivery date, Confirmed receipt date,
    ConfirmedDlv, Requested Receipt Date, RequestedDeliveryDate, Requested delivery date, Expected Receipt Date,
    Planned Receipt Date]
  unclear_date: [DeliveryDate, Delivery date]
  order_date: [Order Date, AccountingDate, Document Date]
  status: [PurchaseOrderLineStatus, Line status, PurchaseOrderStatus, Purchase order status, PurchStatus, Status,
    DocumentApprovalStatus, Approval status]
  void_flag: [IsDeleted, Blocked]
  movement: [Entry Type, Document Type, Type]
  discount_percent: [Line Discount %, LineDiscountPercentage, Discount percent, LinePercent]
  discount_amount: [Inv. Discount Amount]
  discount: [Line Discount Amount, LineDisc]
  unit: [Unit of Measure Code, Unit of Measure, PurchaseUnitSymbol, PurchUnit, Unit]
  unit_factor: [Qty. per Unit of Measure]
  min_order: [Minimum Order Quantity]
  tier_quantity: [Minimum Quantity, FromQuantity]
  pack_size: [Order Multiple]
  days: [Lead Time Calculation, ProcurementLeadTimeDays]
  valid_to: [Ending Date, PriceApplicableToDate]
  other: [Pay-to Vendor No., InvoiceVendorAccountNumber, InvoiceAccount, Invoice account, Vendor Item No.,
    Item Reference No., ExternalItemNumber, Vendor Order No., Vendor Invoice No., Vendor Shipment No., Description 2,
    Outstanding Quantity, Outstanding Amount, Outstanding Amount (LCY), Qty. to Receive, Qty. to Invoice,
    Quantity Invoiced, Invoiced Quantity, Remaining Quantity, Qty. Rcd. Not Invoiced, Quantity (Base),
    Deliver remainder, OrderedCatchWeightQuantity, Amount Including VAT, VAT Base Amount, VAT %, Indirect Cost %,
    Allow Invoice Disc., Cost Amount (Expected), Sales Amount (Actual), Job Unit Price, Job Line Amount,
    ProjectSalesPrice, Transaction Type, Due Date, ConfirmedShippingDate, RequestedShippingDate, Units per Parcel,
    Reserved Qty. (Base), Dimension Set ID, Posting Description, Prices Including Tax, Prices Including VAT]
keys:
  site: [ReceivingSiteId, InventSiteId, Site, Location Code, ReceivingWarehouseId, InventLocationId, Warehouse]
values:
  received: [Received, Invoiced]
  live: [Released, Approved, Confirmed, Finalized]
  open: [Backorder, Open order]
  void: [Canceled, Draft, In review, Rejected, Pending Approval]
  receipt: [Purchase, Purchase Receipt, Order, Item]
  return: [Return Order, Credit Memo, Purchase Return Shipment, Purchase Credit Memo]
  unrelated: [Sale, Positive Adjmt., Negative Adjmt., Transfer, Consumption, Output, Assembly Consumption,
    Assembly Output, Sales Shipment, Sales Invoice, Sales Return Receipt, Transfer Shipment, Transfer Receipt, Quote,
    Blanket Order, G/L Account, Fixed Asset, Charge (Item), Resource, Comment]
