/* Firmware for qemu's mps2-an386, a Cortex-M4 with no operating system. It steps a generated controller once for each
 * record of the host's file "inputs", and writes the answers to "outputs". It reaches them by ARM's semihosting. */
#include <stdint.h>

#include "controller.h"

enum { OPEN = 0x01, WRITE = 0x05, READ = 0x06, EXIT = 0x18 };
enum { FOR_READING = 1, FOR_WRITING = 5 };
enum { WENT_WELL = 0x20026, WENT_WRONG = 0x20023 };

#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88)
#define FPU_ON (0xFu << 20)

static uintptr_t ask_host(uintptr_t operation, uintptr_t argument) {
  register uintptr_t r0 __asm__("r0") = operation, r1 __asm__("r1") = argument;
  __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
  return r0;
}

/* READ and WRITE give the number of bytes that they did not move. */
static uintptr_t on_file(uintptr_t operation, uintptr_t first, uintptr_t second, uintptr_t length) {
  uintptr_t block[] = {first, second, length};
  return ask_host(operation, (uintptr_t)block);
}

static void fault(void) { ask_host(EXIT, WENT_WRONG); }

/* Not inlined, since nothing may touch a floating-point register before the FPU is on. */
__attribute__((noinline)) static void control(void) {
  static controller_state state;
  static controller_inputs in;
  static controller_outputs out;
  uintptr_t inputs = on_file(OPEN, (uintptr_t) "inputs", FOR_READING, sizeof "inputs" - 1);
  uintptr_t outputs = on_file(OPEN, (uintptr_t) "outputs", FOR_WRITING, sizeof "outputs" - 1);
  controller_init(&state);
  while (on_file(READ, inputs, (uintptr_t)&in, sizeof in) == 0) {
    controller_step(&state, &in, &out);
    if (on_file(WRITE, outputs, (uintptr_t)&out, sizeof out)) fault();
  }
}

/* qemu has loaded the data, and its memory starts as zeros. */
void reset(void) {
  COPROCESSOR_ACCESS |= FPU_ON;
  __asm__ volatile("dsb\n isb" ::: "memory");
  control();
  ask_host(EXIT, WENT_WELL);
}

/* Reset, NMI and HardFault, which every other fault becomes. firmware.ld puts the stack pointer before them. */
__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {reset, fault, fault};
