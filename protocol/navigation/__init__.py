"""What satellites broadcast, as construct layouts that both parse and build."""
