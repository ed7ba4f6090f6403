"""The distributed profile: its services, its workers, and the steps that are spread over them."""
