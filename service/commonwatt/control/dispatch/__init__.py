"""From a plan or an order to a power that is safe now."""
