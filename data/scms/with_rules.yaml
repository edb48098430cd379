# study.yaml with two rules; docs/how-to/scms.md has the result.
name: scms with rules
currency: USD
max_premium: 0.03
tables:
  deliveries:
    file: SCMS_Delivery_History_Dataset.csv
    columns: {supplier: Vendor, item: Item Description, quantity: Line Item Quantity, amount: Line Item Value,
              due_date: Scheduled Delivery Date, delivery_date: Delivered to Client Date}
    exclude: {Vendor: [SCMS from RDC]}
history: {from: 2013-01-01, to: 2015-12-31, min_deliveries: 3, prices: like-for-like, shrinkage: 5}
rules:
  - {name: at most 70%, limit: share, per: [item, supplier], where: {sourcing: multiple}, max: 0.7}
  - {name: steady, limit: change, max: 0.2}
