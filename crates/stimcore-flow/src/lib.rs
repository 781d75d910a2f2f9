//! Boards, constraints and drivers for outside tools.
