"""The decision pack: a page, a workbook and the order lines."""
