"""The boards that Plantloop has drivers for. Each imports its library only when it is opened."""
