"""The built-in families, a file each. Those that ``lifetest/__init__.pyi`` exports are public."""
