"""An analyst's own tables, as CSV files or a workbook: plants, demand and other series, fuels and outages."""
