"""From measurements to a map: composites over time, and kriging."""
