/* Start a bare Cortex-M7, run main, and print how deep the stack went and how much RAM was used. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PAINT 0xA5C3E187u
#define CPACR (*(volatile uint32_t *)0xE000ED88u)

extern char data_start[], data_end[], data_source[], bss_start[], end[], stack_top[];
void initialise_monitor_handles(void), *sbrk(ptrdiff_t), reset(void);
int main(void);

static void fault(void) { _exit(3); }

__attribute__((section(".vectors"), used)) static const struct {
  char *stack;
  void (*handlers[3])(void);
} vectors = {stack_top, {reset, fault, fault}};

void reset(void) {
  volatile uint32_t *word, *heap_top;
  int status;
  CPACR |= 0xFu << 20; /* switch the floating-point unit on */
  __asm__ volatile("dsb; isb");
  memcpy(data_start, data_source, (size_t)(data_end - data_start));
  memset(bss_start, 0, (size_t)(end - bss_start));
  for (word = (uint32_t *)end; (uintptr_t)word < (uintptr_t)stack_top - 256; word++) *word = PAINT;
  initialise_monitor_handles();
  status = main();
  word = heap_top = (uint32_t *)(((uintptr_t)sbrk(0) + 3) & ~3u); /* the heap is printf's */
  while (*word == PAINT) word++;
  printf("stack %d, RAM %d\n", stack_top - (char *)word,
         stack_top - data_start - 4 * (word - heap_top));
  fflush(stdout);
  _exit(word == heap_top ? 4 : status);
}
