"""Any table, as named and checked columns."""
