name: English
columns:
  supplier: [Supplier Name, Vendor Name, Supplier, Vendor, Bidder Name, Bidder, Seller, Contractor, Tenderer, Provider,
    Distributor, Creditor, Payee, Merchant, Awarded Vendor, Primary Vendor]
  item: [Part Number, Part, SKU, Material, Product, Product Name, Article, Item Code, Item, Stock Item, Stock Code,
    Pay Item, MPN, Manufacturer Part, Component, Assembly, Ingredient, Commodity, Goods, GTIN, EAN, NDC]
  description: [Item Description, Item Name, Product Description, Part Description, Part Name, Material Description,
    Material Name, Description, Line Description, Short Description, Commodity Description, Particulars]
  category: [Item Category, Category, Product Category, Product Type, Item Type, Item Group, Product Group,
    Material Group, Commodity Code, Section, Section Title, Lot]
  document: [PO, Purchase Order, Order, Receipt, Goods Receipt, GRN, Document, Doc, Invoice, Voucher, Delivery Note,
    Shipment, Transaction, Requisition]
  line: [Line, Line Item, PO Line, Order Line, Item Line, Purchase Order Line, Purchase Order Detail, Row, ID, Record,
    Index, Sequence, Serial, S No, Sr No, Sl No, Position, Ref, "No"]
  quantity: [Quantity, Units, Pieces, Line Item Quantity, Item Quantity, Line Quantity, Total Quantity,
    Estimated Quantity, Bid Quantity, Demand, Annual Demand, Annual Volume, Annual Usage, Required Quantity,
    Quantity Needed, Requirement]
  received_quantity: [Received Quantity, Delivered Quantity, Units Received, Units Delivered, GR Quantity,
    Receipt Quantity, Received, Delivered]
  ordered_quantity: [Ordered Quantity, Order Quantity, Units Ordered, PO Quantity, Purchase Quantity,
    Purchased Quantity, Ordered]
  rejected: [Rejected Quantity, Units Rejected, Defective Units, Defective Quantity, Defect Quantity, Damaged Quantity,
    Scrap Quantity, Rejected, Rejects, Defects, Defective]
  unit_price: [Net Unit Price, Net Price, Unit Price, Unit Cost, Price per Unit, Cost per Unit, Price Each, Unit Rate,
    Purchase Price, Negotiated Price, Contract Price, Agreed Price, Actual Price, Invoice Price, Final Price,
    Discounted Price, Quoted Price, Bid Price, Offer Price, Pack Price, Item Price, Unit Bid, Price, Rate, Cost, Quote,
    Bid]
  other_price: [List Price, Standard Price, Standard Cost, Catalog Price, Catalogue Price, Target Price, Budget Price,
    Estimated Price, Market Price, Retail Price, Sale Price, Sales Price, Selling Price, MSRP, Gross Price, Last Price,
    Last Receipt Cost, Previous Price, Average Price, Current Price, Baseline Price]
  price_unit: [Price Unit, Per, Price Per, Price Quantity, Price Basis, Pricing Quantity]
  amount: [Net Amount, Line Amount, Line Total, Line Value, Line Item Value, Line Item Total, Net Value, Extended Price,
    Extended Cost, Extended Amount, Extension, Item Total, Item Total Cost, Amount, Total Price, Total Cost,
    Total Amount, Total Value, Spend, Total Spend, Value, Subtotal, Total]
  document_total: [Order Total, PO Total, PO Amount, PO Value, Purchase Order Total, Purchase Order Amount,
    Invoice Total, Document Total, Grand Total, Total Due, Contract Value, Bid Total]
  freight: [Freight, Freight Cost, Transport Cost, Transportation Cost, Shipping Cost, Delivery Cost, Carriage,
    Freight Charge, Delivery Charge, Shipping Charge, Shipping Fee, Shipping, Transport]
  fixed_cost: [Fixed Cost, Setup Cost, Tooling Cost, Setup Fee, Setup Charge, Tooling]
  currency: [Currency, Curr, CCY]
  delivery_date: [Actual Delivery Date, Actual Receipt Date, Receipt Date, Received Date, Goods Receipt Date, GR Date,
    GRN Date, Delivered Date, Delivered to Client Date, Date of Receipt, Received On, Delivered On, Actual Delivery,
    Actual Date, Actual Arrival Date, Last Receipt Date, Posting Date]
  due_date: [Promised Date, Promise Date, Promised Delivery Date, Promised Receipt Date, Confirmed Delivery Date,
    Confirmed Date, Committed Date, Due Date, Delivery Due Date, Scheduled Delivery Date, Scheduled Date,
    Expected Delivery Date, Expected Receipt Date, Expected Delivery, Expected Date, Planned Delivery Date,
    Planned Receipt Date, Planned Date, Estimated Delivery Date, Requested Delivery Date, Requested Receipt Date,
    Requested Date, Required Date, Required By, Need By Date, Need By, ETA, Promised, Due]
  unclear_date: [Delivery Date, Arrival Date, Date, Transaction Date]
  order_date: [Order Date, PO Date, Purchase Order Date, Purchase Date, Ordered On, Document Date, Invoice Date,
    Issue Date, Award Date, Creation Date, Created On, Created, Ship Date, Shipped Date]
  offer_date: [Quote Date, Quotation Date, Bid Date, Offer Date, Letting Date, Price Date, Valid From, Effective From]
  valid_to: [Valid To, Valid Until, Expiry Date, Expiration Date, Expires, Effective To]
  status: [Status, Order Status, Line Status, PO Status, Delivery Status, Receipt Status, Quote Status, Bid Status,
    Order State, Stage]
  void_flag: [Cancelled, Canceled, Void, Voided, Deleted, Deletion Flag, Delete Flag, Blocked, Inactive, Reversed,
    Withdrawn, Disqualified, Obsolete, Discontinued]
  active_flag: [Active, Valid, Enabled]
  return_flag: [Return, Returned, Credit Note]
  movement: [Movement Type, Movement, Transaction Type, Entry Type, Document Type, Line Type, Record Type]
  debit_credit: [Debit Credit, Debit/Credit, DR/CR, D/C, Debit Credit Indicator]
  discount_percent: [Discount Percent]
  discount_amount: [Discount Amount, Discount Value]
  discount: [Discount, Discount Rate, Rebate]
  unit: [Unit of Measure, UOM, UofM, UM, U/M, Unit, Order Unit, Base Unit, Purchase Unit, Size, Packaging]
  unit_factor: [Conversion Factor]
  capacity: [Capacity, Maximum Quantity, Maximum Order Quantity, Maximum Order, Maximum Supply, Available Quantity]
  min_order: [Minimum Order, Minimum Order Quantity, MOQ, Minimum Quantity]
  tier_quantity: [From Quantity, Break Quantity, Price Break, Tier Quantity, Scale Quantity, Quantity Tier]
  pack_size: [Pack Size, Order Multiple, Lot Size, Batch Size, Case Pack, Units per Pack]
  days: [Lead Time, Days, Time, Times, Weeks, Delay, Duration, Transit]
  other: [Supplier Part, Vendor Part, Supplier Item, Vendor Item, Supplier Material, Supplier SKU, Vendor SKU, Supplier Reference,
    Vendor Invoice, Supplier Type, Vendor Type, Supplier Category, Supplier Group, Defect Rate, Defect Rates,
    Reject Rate, Rejection Rate, Defect Percent, Rejected Percent, Returned Quantity, Shipping Mode, Shipping Method,
    Minimum Order Value, Minimum Order Amount, Total Capacity, Cash Discount, On Time]
keys:
  site: [Plant, Site, Delivery Plant, Delivery Site, Receiving Plant, Receiving Site, Ship To, Ship To Site,
    Ship To Plant, Ship To Location, Deliver To, Deliver To Location, Delivery Location, Receiving Location,
    Delivery Point, Destination, Destination Site, Destination Plant, Plant Description, Site Description, Facility,
    Factory, Location, Branch, Depot, Distribution Center, Distribution Centre, DC, Warehouse, Receiving Warehouse,
    Destination Warehouse, Store, Delivery Address, Ship To Address]
  period: [Period, Quarter, Qtr, Month, Week, Year, Season, Half, Date, Day, FY]
  bundle: [Bundle, Package, Package Bid, Bid Package, Package Deal, Combination, Combined Bid]
  alternative: [Alternative, Alternate, Alternative Bid, Alternate Bid, Alt, Alt Bid, Option, Bid Option, Bid Variant,
    Offer Variant, Bid, Offer]
values:
  received: [received, delivered, fully received, fully delivered, complete, completed, fulfilled, posted, invoiced, paid,
    done]
  live: [approved, confirmed, released, active, valid, accepted, awarded, submitted, current, responsive]
  open: [open, pending, ordered, in transit, shipped, in progress, processing, on order, backorder, backordered, on hold,
    not received, not delivered]
  partial: [partial, partially received, partially delivered, part received, part delivered]
  void: [cancelled, canceled, void, voided, deleted, draft, expired, inactive, withdrawn, blocked, obsolete, declined,
    disqualified, superseded, discontinued, non-responsive, reversed]
  receipt: [receipt, goods receipt, purchase, purchase receipt, delivery]
  return: [return, returned, purchase return, return to vendor, return to supplier, RTV, credit, credit note,
    credit memo]
  unrelated: [issue, goods issue, transfer, sale, adjustment, consumption, scrap, tax, freight]
  debit: [debit, dr, d]
  credit: [credit, cr, c]
  is_set: ["yes", "y", "true", "x", "1", "-1"]
  is_not_set: ["no", "n", "false", "0"]
  each: [ea, each, pc, pcs, pce, piece, pieces, unit, units, unit(s), "no", nos, st, stk, stück, u, un, und, ud, unidad, pza]
  currency: [usd, eur, gbp, chf, jpy, cny, rmb, inr, cad, aud, nzd, sek, nok, dkk, pln, czk, huf, ron, mxn, brl, zar, sgd,
    hkd, krw, aed, "$", "€", "£", dollar, dollars, euro, euros, pounds, yen]
  estimate: [lpp, reference, prior, incumbent, estimate, estimated, engineer, engineers, owner, owners, architect, architects, opinion, probable,
    budget, target, baseline, benchmark, average, mean, median, lowest,
    low, highest, high, minimum, maximum, best, current, previous, last, old, historical, should, saving, savings,
    difference, variance, rank, score]
  no_bid: [no bid, nb, n/b, n/a, na, no quote, nq, no offer, not offered, not quoted, not available, none, declined,
    poa, "-", "–", "--"]
filler: [the, of, "no", number, id, code, name, key, net, is, flag, items, usd, eur, gbp, inr, in]
other_words: [country, city, state, region, zip, postal, address, street, phone, email, contact, tax, vat, gst, weight,
  kg, customer, buyer, user, plant, site, warehouse, location, account, center, centre, manufacturer, rating, score, rank,
  term, terms, payment, billing, billed, invoiced, insurance, exchange, margin, revenue, sold, stock, stocked, inventory,
  hand, reserved, remaining, outstanding, open, pending, balance, reorder, modified, updated, edited, recorded, reason,
  comment, notes, class, classification, mode, method, url, year, month, quarter, compliance, preferred, saving, savings,
  variance, difference, manufacturing, production, length, width, height, depth, mass,
  diameter, thickness, hours, inspection, late, risk, department, agency]
same_words: {qty: quantity, quantities: quantity, amt: amount, desc: description, descr: description, num: number,
  nbr: number, disc: discount, pct: percent, percentage: percent, min: minimum, max: maximum, ext: extended, dt: date,
  costs: cost, prices: price, receive: received,
  rcvd: received, recd: received, vend: vendor, supp: supplier, est: estimated, val: value}
