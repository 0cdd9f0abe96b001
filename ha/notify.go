package ha

import (
	"context"
	"strconv"
	"time"

	"pbxmate/ha/command"
	"pbxmate/ha/election"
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
	n.wakeNotifier.send()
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
		if n.desired.master == n.desired.serving || n.stopping {
			waiting, n.notifications = n.notifications, nil
		}
	})
	run := func(line command.Line, args ...string) {
		if len(line) == 0 {
			return
		}
		ctx, cancel := context.WithTimeout(ctx, notifyTimeout)
		defer cancel()
		if err := line.Run(ctx, args...); err != nil {
			n.log.Error("a notify command failed", "error", err)
		}
	}
	for _, next := range waiting {
		run(next.command)
		run(n.settings.Notify, "INSTANCE", n.settings.Name, next.state, strconv.Itoa(n.settings.Priority))
	}
}
