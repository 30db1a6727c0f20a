//! An allocator that asks for huge pages under large blocks: a transform strides through more pages than a TLB holds.
//!
//! It also turns the abort that follows a failed allocation into a refusal.

use std::alloc::{GlobalAlloc, Layout, System};

const HUGE_PAGE: usize = 2 << 20;

#[global_allocator]
static ALLOCATOR: HugePages = HugePages;

struct HugePages;

/// Covers only whole huge pages inside the block, so that no memory is used beyond it.
fn advise(block: *mut u8, bytes: usize) -> *mut u8 {
    let skipped = block.addr().wrapping_neg() % HUGE_PAGE;
    let covered = bytes.saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if covered > 0 && !block.is_null() {
        // SAFETY: the range is inside the block, and the advice changes no content. Pi kernels refuse it, harmlessly.
        unsafe { libc::madvise(block.add(skipped).cast(), covered, libc::MADV_HUGEPAGE) };
    }
    noted(block)
}

/// A caller that can do without the block goes on; any other aborts.
fn noted(block: *mut u8) -> *mut u8 {
    extern "C" fn refuse(_signal: i32) {
        let line = "error: there is not enough memory; free some, or raise the limit (ulimit, or the container's). \
                    The same command resumes from the last checkpoint\n";
        // SAFETY: both calls are allowed in a signal handler, and the length is the line's own.
        unsafe {
            libc::write(2, line.as_ptr().cast(), line.len());
            libc::_exit(1);
        }
    }
    if block.is_null() {
        // SAFETY: the handler has the signature of one.
        unsafe { libc::signal(libc::SIGABRT, refuse as *const () as libc::sighandler_t) };
    }
    block
}

/// From now on the threads share one heap. By default each reserves 64 MB of addresses, which `ulimit -v` counts.
pub fn share_one_heap() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it only sets a number, under the allocator's own lock.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

/// From now on, large blocks go back to the kernel when they are freed. By default glibc learns to keep them.
pub fn return_freed_blocks() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it only sets the size from which the allocator maps blocks, under the allocator's own lock.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 256 << 10);
    }
}

// SAFETY: every call goes to the system allocator with its arguments unchanged.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract is the system allocator's.
        advise(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as in `alloc`.
        noted(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        // SAFETY: as in `alloc`.
        noted(unsafe { System.realloc(block, layout, bytes) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as in `alloc`.
        unsafe { System.dealloc(block, layout) }
    }
}
