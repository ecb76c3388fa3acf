/* A Cortex-M7 with 256 kB of flash and 128 kB of RAM, at the addresses of QEMU's mps2-an500. */
MEMORY {
  FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 256000
  RAM (rw) : ORIGIN = 0x20000000, LENGTH = 128000
}
ENTRY(reset)
SECTIONS {
  .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > FLASH
  .ARM.exidx : { *(.ARM.exidx*) } > FLASH
  .data : ALIGN(8) { data_start = .; *(.data*) data_end = .; } > RAM AT > FLASH
  data_source = LOADADDR(.data);
  .bss : ALIGN(8) { bss_start = .; *(.bss*) *(COMMON) . = ALIGN(8); end = .; } > RAM
  stack_top = ORIGIN(RAM) + LENGTH(RAM);
}
