package calldb

import (
	"context"
	"database/sql"
)

// Member is a caller's row in mod_callcenter's table.
type Member struct {
	Queue, Instance, UUID, Session string
	Number, Name                   string
	Began, Joined                  string // in seconds since 1970
	BaseScore, SkillScore          string
	Abandoned                      bool
}

const memberColumns = "queue, instance_id, uuid, session_uuid, cid_number, cid_name, system_epoch, joined_epoch, base_score, skill_score"

// Members fails when mod_callcenter does not use this database.
func (d *DB) Members(ctx context.Context) (members []Member, err error) {
	query := d.statement("SELECT " + memberColumns + ", state = 'Abandoned' FROM members " +
		"WHERE cid_number IS NOT NULL AND cid_name IS NOT NULL")
	err = query.each(ctx, d.db, func(rows *sql.Rows) error {
		var m Member
		err := rows.Scan(&m.Queue, &m.Instance, &m.UUID, &m.Session, &m.Number, &m.Name,
			&m.Began, &m.Joined, &m.BaseScore, &m.SkillScore, &m.Abandoned)
		members = append(members, m)
		return err
	})
	return members, err
}

// Reinstate makes a member wait again, whether its row is marked abandoned or has been discarded since.
func (d *DB) Reinstate(ctx context.Context, m Member) error {
	if err := d.statement("DELETE FROM members WHERE uuid = ? AND state = 'Abandoned'", m.UUID).run(ctx, d.db); err != nil {
		return err
	}

	values := []string{
		m.Queue, m.Instance, m.UUID, m.Session, m.Number, m.Name, m.Began, m.Joined, m.BaseScore, m.SkillScore,
		"", "", "Waiting",
	}
	insert := d.statement("INSERT INTO members (" + memberColumns + ", serving_agent, serving_system, state) VALUES ")
	return insert.addList(values).run(ctx, d.db)
}
