"""From lists of cells to boundary matrices."""
