"""The contest of lock protocols, on the TaMix banking workload."""
