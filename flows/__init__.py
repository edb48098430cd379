"""What runs when: the operations, the order of their stages, the Prefect flows and the command line."""
