"""Statistics of what was measured: errors, stationarity, fits of the tail, and the infinite ring."""
