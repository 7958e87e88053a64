"""Statistics of measured series: errors and stationarity."""
