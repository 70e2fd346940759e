"""What the plugin offers for a model that it recognises: selectors, starts and bounds."""
