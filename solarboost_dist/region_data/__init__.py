"""One region's weather, readings and register, read from a store as the model needs them."""
