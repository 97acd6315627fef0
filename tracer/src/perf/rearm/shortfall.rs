//! What could not be re-armed, or not without the program noticing.

use crate::ptrace::Call;

#[derive(Clone, Copy)]
#[repr(u8)]
pub(super) enum Shortfall {
    Everything = 1,
    FilePages = 2,
    ProlongedWait = 4,
    FailedCall = 8,
    WokenWait = 16,
}

impl Shortfall {
    pub(super) const ALL: [Shortfall; 5] = [
        Shortfall::Everything,
        Shortfall::FilePages,
        Shortfall::ProlongedWait,
        Shortfall::FailedCall,
        Shortfall::WokenWait,
    ];

    pub(super) fn sentence(self) -> &'static str {
        match self {
            Shortfall::Everything => {
                "in some epochs a process was not re-armed, because it could not be paused safely"
            }
            Shortfall::FilePages => {
                "in some epochs file pages were not re-armed, because their process was waiting"
            }
            Shortfall::ProlongedWait => Call::MAY_HAVE_OVERRUN,
            Shortfall::FailedCall => Call::MAY_HAVE_FAILED,
            Shortfall::WokenWait => Call::MAY_HAVE_BEEN_WOKEN,
        }
    }
}
