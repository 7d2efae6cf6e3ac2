"""The exported C on the bench: running it beside Python, and measuring what it takes."""
