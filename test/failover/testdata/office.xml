<configuration name="conference.conf"><profiles><profile name="default">
  <param name="rate" value="8000"/>
  <param name="interval" value="20"/>
  <param name="energy-level" value="0"/>
  <param name="caller-controls" value="none"/>
  <param name="pin-sound" value="%[3]s"/>
</profile></profiles></configuration>

<configuration name="callcenter.conf">
  <settings><param name="odbc-dsn" value="%[1]s"/></settings>
  <queues><queue name="support">
    <param name="strategy" value="longest-idle-agent"/>
    <param name="moh-sound" value="%[3]s"/>
    <param name="time-base-score" value="queue"/>
  </queue></queues>
</configuration>

<configuration name="fifo.conf"><settings/><fifos/></configuration>

<configuration name="voicemail.conf"><profiles><profile name="default">
  <param name="odbc-dsn" value="%[1]s"/>
  <param name="storage-dir" value="%[2]s"/>
  <param name="file-extension" value="wav"/>
  <param name="min-record-len" value="1"/>
</profile></profiles></configuration>
