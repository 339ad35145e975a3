"""Draw distinct rows, measure their local scale, and project them."""
