"""From photographs to a cloud, a surface and an orthophoto. `pipeline` is the outline."""
