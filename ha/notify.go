package ha

import (
	"context"
	"strconv"
	"time"

	"pbxmate/ha/command"
	"pbxmate/ha/election"
	"pbxmate/internal/fault"
)

const notifyTimeout = 30 * time.Second

// notification is a state, by keepalived's name for it, and the command for that state alone.
type notification struct {
	state   string
	command command.Line
}

// transition is called under the lock.
func (n *Node) transition(now time.Time, change election.Transition) {
	entry := &Transition{Time: now, From: change.From, To: change.To, Reason: change.Reason}
	n.record.add(entry)
	n.notifications = append(n.notifications, map[election.State]notification{
		election.Master:  {"MASTER", n.settings.NotifyMaster},
		election.Standby: {"BACKUP", n.settings.NotifyBackup},
		election.Fault:   {"FAULT", n.settings.NotifyFault},
	}[change.To])
	n.wakeNotifier.Send()
}

// runNotifier holds a MASTER notification back until the address is there, as scripts written for keepalived expect.
func (n *Node) runNotifier(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-n.wakeNotifier:
			n.notify(context.WithoutCancel(ctx))
		}
	}
}

// notify runs the commands of each waiting notification, one at a time and in order.
func (n *Node) notify(ctx context.Context) {
	var waiting []notification
	n.locked(func() {
		if n.desired.isMaster() == n.serving || n.stopping {
			waiting = n.notifications
			n.notifications = nil
		}
	})

	priority := strconv.Itoa(n.settings.Priority)
	for _, next := range waiting {
		n.runNotifyCommand(ctx, next.command)
		n.runNotifyCommand(ctx, n.settings.Notify, "INSTANCE", n.settings.Name, next.state, priority)
	}
}

// runNotifyCommand contains a panic, so that the commands after it still run.
func (n *Node) runNotifyCommand(ctx context.Context, line command.Line, args ...string) {
	if len(line) == 0 {
		return
	}

	ctx, cancel := context.WithTimeout(ctx, notifyTimeout)
	defer cancel()

	_ = fault.HA.Contain(n.log, func() {
		if err := line.Run(ctx, args...); err != nil {
			n.log.Error("a notify command failed", "error", err)
		}
	})
}
