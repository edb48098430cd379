# The purchasing tables of Microsoft's fictional AdventureWorks company (microsoft/sql-server-samples, MIT licence),
# joined into two flat files. The data is not shipped: put the files beside this one.
name: adventureworks
currency: USD
tables:
  offers:
    file: product_vendors.tsv
    columns: {supplier: Vendor, item: Product, unit_price: StandardPrice}
    include: {ActiveFlag: [1]}
  deliveries:
    file: purchase_lines.tsv
    columns: {supplier: Vendor, item: Product, quantity: ReceivedQty, rejected: RejectedQty, unit_price: UnitPrice,
              due_date: DueDate, delivery_date: ShipDate}
    include: {Status: [4]}   # completed orders
history: {shrinkage: 5}
criteria:   # no completed order was late, so lateness would tell no vendor from another
  cost:    {goal: min, value: spend, weight: 3}
  rejects: {goal: min, ratio: [units_rejected, units_received], weight: 2, missing: worst}
  lead:    {goal: min, value: AverageLeadTime, weight: 1, label: Lead time}
