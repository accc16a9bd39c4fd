"""Excel and OpenDocument workbooks. They are small, so they are read whole when opened."""
