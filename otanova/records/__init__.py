"""What the engines found, as plain records: numbers, labels and cautions."""
