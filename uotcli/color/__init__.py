"""The two colour jobs, and what they share: the shot, its palette, the map, the result and the preview."""
