/* Sections of the replay firmware. The board file supplies FLASH, RAM and STACK_BYTES. */
SECTIONS
{
    .text :
    {
        image_start = .;
        KEEP(*(.vectors))
        *(.text .text.*)
        *(.rodata .rodata.*)
        . = ALIGN(8);
        weights_start = .;
        KEEP(*(.weights))
        weights_end = .;
    } > FLASH

    /* First in RAM, so that an overflow faults instead of changing the model's state. */
    .stack (NOLOAD) : ALIGN(8)
    {
        stack_limit = .;
        KEEP(*(.stack))
        . = stack_limit + STACK_BYTES;
        stack_top = .;
    } > RAM

    .data : ALIGN(4)
    {
        data_start = .;
        *(.data .data.*)
        . = ALIGN(4);
        data_end = .;
    } > RAM AT > FLASH
    data_image = LOADADDR(.data);

    /* Last in flash: it ends with the CRC of every byte before it, written after linking. */
    .identity : ALIGN(4) { identity_start = .; KEEP(*(.identity)) } > FLASH

    .bss (NOLOAD) : ALIGN(4)
    {
        bss_start = .;
        *(.bss .bss.* COMMON)
        . = ALIGN(4);
        bss_end = .;
    } > RAM

    spare_start = ALIGN(bss_end, 8);
    spare_end = MAX(spare_start, ORIGIN(RAM) + LENGTH(RAM));

    /DISCARD/ : { *(.ARM.exidx* .ARM.extab* .comment) }
}
