"""How the models that ship with Kinelake are made."""
