package election

// State is a node's role (RFC 9568 section 6.4).
//
//	Fault   -> Standby  its link, its witnesses and its checks are well
//	Standby -> Fault    one of them is not
//	Standby -> Master   Active_Down_Timer has run out, and no standbyPhase holds it back
//	Master  -> Standby  a later or a better master is heard
//	Master  -> Fault    the same while it is unfit; or it loses its link, all contact, or the lease
//	Fault   -> Master   only at a restart that finds the address and the calls still here
type State string

// The roles.
const (
	Fault   State = "fault"   // Initialize (section 6.4.1), to which a node also returns while it must not take over
	Standby State = "standby" // Backup (section 6.4.2)
	Master  State = "master"  // Active (section 6.4.3)
)

// Starting is the reason for the first Fault.
const Starting = "starting"

// standbyPhase is how far a standby is on its way to master. It follows from the timers at each step.
// The RFC has only the first and the last.
type standbyPhase int

const (
	following         standbyPhase = iota // Active_Down_Timer runs
	listening                             // it was frozen or cut off, so the silence may be its own
	sparingBusyMaster                     // the master's host answers, and its daemon may only be short of processor time
	awaitingWitness                       // nobody has answered since the master fell silent
	deferring                             // a better standby should go first
	claimingLease                         // it hears no peer, and has not got the lease
	takingOver
)

// masterPhase is what a master tells the other routers. The RFC has only the first.
type masterPhase int

const (
	advertising masterPhase = iota // it sends its priority at each Adver_Timer
	doubting                       // another node may have taken over unheard, so it sends hellos and no advert
	resigning                      // it sends priority 0, and serves on until it is replaced
)

// callState says whether this node would have calls to drop if another became master.
type callState int

const (
	noCalls      callState = iota
	holdingCalls           // from a promotion until it stands down, or hears of a later master
)

// resignPriority says that the master stops taking part (RFC 9568 section 5.2.4).
const resignPriority = 0
