/* The block that the device is made with, and the one that board.c pretends to receive. */
    .section .rodata
    .global factory_weights, factory_weights_end, radio_weights, radio_weights_end
    .balign 8
factory_weights:
    .incbin "factory.bin"
factory_weights_end:
radio_weights:
    .incbin "new.bin"
radio_weights_end:
