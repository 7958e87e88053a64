"""Results as labelled Datasets: how they are put together, read, stored, merged and printed."""
