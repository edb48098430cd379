"""What runs when: the pipeline, its Prefect flow, the Python call and the command line."""
