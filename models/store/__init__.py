"""Where weights and exports are kept: downloads, the cache and bundles."""
