"""Weather files of any kind, read into our variables on the store's grids and steps."""
