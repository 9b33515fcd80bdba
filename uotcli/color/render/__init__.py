"""From a map of colours to a picture: tables, LUTs, ranges and smoothing."""
