"""Where batches of slots come from: a simulated link, or a recording."""
