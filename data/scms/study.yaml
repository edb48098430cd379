# USAID's "Supply Chain Shipment Pricing Data": real shipments of health commodities, 2006 to 2015.
# The data is not shipped. Put SCMS_Delivery_History_Dataset.csv beside this file; docs/how-to/scms.md walks through the run.
name: scms
currency: USD
max_premium: 0.03
tables:
  deliveries:
    file: SCMS_Delivery_History_Dataset.csv
    columns: {supplier: Vendor, item: Item Description, quantity: Line Item Quantity, amount: Line Item Value,
              due_date: Scheduled Delivery Date, delivery_date: Delivered to Client Date}
    exclude: {Vendor: [SCMS from RDC]}   # the buyer's own warehouse
history: {from: 2013-01-01, to: 2015-12-31, min_deliveries: 3, prices: like-for-like, shrinkage: 5}
