"""Drive the service's manager through history, with a virtual clock and a battery model."""
