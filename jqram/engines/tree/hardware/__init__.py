"""What only a real chip needs. All of it shares one program, so plain noise pays for none."""
