name: NetSuite
sources:
  - github.com/fivetran/dbt_netsuite, the columns of transactions and their lines
  - public SuiteScript saved searches, for the labels of columns and the statuses of orders
recognised_by: [Internal ID, Item Rate, Main Line, Main Line Name, Memo (Main), Quantity Fulfilled/Received,
  Quantity Billed, Quantity in Transaction Units, Amount (Foreign Currency), Amount (Transaction Total),
  Due Date/Receive By, Created From, Subsidiary, tranid, trandate, quantityshiprecv, foreignamount, fxamount, mainline]
columns:
  supplier: [Vendor, Vendor Name, Main Line Name, Entity, Name, mainname]
  item: [Item, Item Name/Number, itemid]
  description: [Display Name, Purchase Description, Description, Memo]
  category: [Class]
  document: [Document Number, tranid, Transaction Number, Internal ID, transaction]
  line: [Line ID, Line, Line Sequence Number, Line Unique Key, linesequencenumber, uniquekey]
  quantity: [Quantity, Quantity in Transaction Units, quantityuom]
  received_quantity: [Quantity Fulfilled/Received, quantityshiprecv, quantityreceived]
  unit_price: [Item Rate, Rate, fxrate, Vendor Price, Purchase Price]
  other_price: [PO Rate, Last Purchase Price, Average Cost, Base Price]
  amount: [Amount (Foreign Currency), fxamount, foreignamount]
  local_amount: [Amount, Amount (Net), netamount]
  document_total: [Amount (Transaction Total), foreigntotal, Total]
  freight: [Shipping Cost]
  currency: [Currency, Vendor Price Currency]
  due_date: [Expected Receipt Date, expectedreceiptdate, Due Date/Receive By, Receive By, duedate]
  unclear_date: [Date, trandate]
  status: [Status, statusref, Approval Status]
  void_flag: [Voided, Inactive, isinactive, Main Line, mainline, Tax Line, taxline]
  movement: [Type]
  unit: [Units, unitabbreviation]
  days: [Purchase Lead Time]
  other: [Vendor Name/Code, Memo (Main), Created From, Date Created, Quantity Billed, quantitybilled,
    Quantity Committed, Quantity Remaining, Quantity on Shipments, Amount (Tax), Amount (Gross), Amount Unbilled,
    Amount Remaining, Amount Paid, Exchange Rate, exchangerate, Account, Period, Ship Date]
keys:
  site: [Location, Inventory Location]
values:
  received: [Pending Bill, Pending Billing, Fully Billed]
  live: [Approved]
  open: [Pending Receipt, Approved by Supervisor/Pending Receipt]
  partial: [Partially Received, Pending Billing/Partially Received]
  void: [Pending Supervisor Approval, Pending Approval, Rejected by Supervisor, Rejected, Voided, Cancelled, Planned]
  receipt: [Item Receipt, ItemRcpt]
  return: [Vendor Return Authorization, VendAuth, Bill Credit, VendCred]
  unrelated: [Bill, VendBill, Bill Payment, VendPymt, Sales Order, SalesOrd, Invoice, CustInvc, Journal,
    Inventory Adjustment, InvAdjst, Transfer Order, TrnfrOrd, Requisition]
  is_set: ["T"]
  is_not_set: ["F"]
