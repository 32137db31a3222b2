MEMORY {
    FLASH (rx) : ORIGIN = 0, LENGTH = 4M
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 4M
}
ENTRY(reset)
SECTIONS {
    .vectors : { KEEP(*(.vectors)) } > FLASH
    /* The decoder's own sections. On a real part, this is where to move them to ITCM or a faster bank. */
    .decoder : { *(.text.n2g.* .rodata.n2g.*) } > FLASH
    .text : { *(.text .text.* .rodata .rodata.*) } > FLASH
    .ARM.exidx : { *(.ARM.exidx*) } > FLASH
    .bss (NOLOAD) : ALIGN(8) { bss_start = .; *(.bss .bss.* COMMON) . = ALIGN(4); bss_end = .; } > RAM
    .data : { *(.data .data.*) } > RAM
    ASSERT(SIZEOF(.data) == 0, "the start-up code copies no data")
    stack_top = ORIGIN(RAM) + LENGTH(RAM);
}
