"""Power and capacity tables, read into MW for each region."""
