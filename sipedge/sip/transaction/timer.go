package transaction

import (
	"time"

	"pbxmate/internal/timerheap"
)

// Timer is kept inside its owner, so that setting one allocates nothing. Its zero value is stopped.
type Timer struct {
	entry timerheap.Timer[Expirer]
}

// Expirer owns a timer.
type Expirer interface {
	Expire()
}

// clock drives a loop's timers from one runtime timer.
type clock struct {
	timers   timerheap.Heap[Expirer]
	alarm    *time.Timer
	alarmDue time.Duration // 0 when the alarm is not set
}

func (l *Loop) now() time.Duration { return time.Since(l.layer.epoch) }

// Set calls owner on the loop after a delay, in place of what the timer was set to.
func (l *Loop) Set(t *Timer, after time.Duration, owner Expirer) {
	t.entry.Owner = owner
	l.clock.timers.Set(&t.entry, l.now()+after)
	l.setAlarm()
}

// Clear stops a timer.
func (l *Loop) Clear(t *Timer) { l.clock.timers.Stop(&t.entry) }

// setAlarm only ever brings the alarm forward: most timers are cleared,
// and a needless wake-up is cheaper than following each.
func (l *Loop) setAlarm() {
	c := &l.clock
	first := c.timers.First()
	if l.stopped || first == nil {
		return
	}
	if c.alarmDue != 0 && c.alarmDue <= first.Due() {
		return
	}

	c.alarmDue = first.Due()
	wait := c.alarmDue - l.now()
	if c.alarm == nil {
		c.alarm = time.AfterFunc(wait, func() { l.Post(l.expireTimers) }) // the loop contains a panic
	} else {
		c.alarm.Reset(wait)
	}
}

func (l *Loop) expireTimers() {
	// Deferred, so that the other timers still fire after an owner has panicked.
	defer func() {
		l.clock.alarmDue = 0
		l.setAlarm()
	}()

	now := l.now()
	for !l.stopped {
		first := l.clock.timers.First()
		if first == nil || first.Due() > now {
			return
		}
		l.clock.timers.Stop(first)
		first.Owner.Expire()
	}
}

func (l *Loop) stop() {
	l.stopped = true
	if l.clock.alarm != nil {
		l.clock.alarm.Stop()
	}
}
