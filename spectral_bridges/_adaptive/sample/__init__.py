"""Steps 1 to 3: draw distinct rows, measure their local scale, and project them."""
