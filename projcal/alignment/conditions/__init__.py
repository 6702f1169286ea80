"""Values that must agree in a scan of one rigid object. Each module is one condition."""
