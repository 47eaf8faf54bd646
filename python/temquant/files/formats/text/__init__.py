"""Text tables, read by their structure: cells, then layout, header and columns, then rows."""
