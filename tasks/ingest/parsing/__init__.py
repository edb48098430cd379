"""Turn cells of text into typed tables: name the columns, then read numbers, dates and terms."""
